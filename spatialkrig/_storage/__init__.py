"""The model file. docs/file-format.md describes it; a change here needs a new version there."""
