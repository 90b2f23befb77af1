"""The start of the `bayestc` command, which hears Ctrl-C even while the rest is imported."""

from bayestc.runtime import stop_on_signals


def main() -> None:
    """Run the `bayestc` command."""
    stop_on_signals()
    from bayestc import cli

    cli.main()


if __name__ == "__main__":
    main()
