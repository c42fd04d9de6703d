"""Running users' code: importing it, blaming its errors on it, and giving it a process of its own."""
