"""``python -m spatialkrig``, and the ``spatialkrig`` command."""

from spatialkrig._cli.commands import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
