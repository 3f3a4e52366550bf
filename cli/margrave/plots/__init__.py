"""Pictures that commands write with --plot."""
