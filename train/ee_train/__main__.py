"""`python -m ee_train` is the `ee-gym` command."""

from ee_train.cli import main

if __name__ == "__main__":
    main()
