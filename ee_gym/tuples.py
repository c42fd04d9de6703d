"""Named tuples that have gained attributes. They are no fields, so that released code can still unpack the tuple."""

from typing import Any


class KeepsAttributes:
    """For a subclass of a named tuple: `_replace` carries its attributes over, and may replace them too."""

    def _replace(self, /, **changes: Any) -> Any:
        attributes = {name: changes.pop(name, value) for name, value in vars(self).items()}
        changed = super()._replace(**changes)  # type: ignore[misc]
        vars(changed).update(attributes)
        return changed
