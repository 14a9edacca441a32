"""What every layer needs: the version, limits, parsers and wording."""
