"""Reproduce the paper: `python reproduce.py --help`. The installed command is `eki-reproduce`."""

from eki_replication.command.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
