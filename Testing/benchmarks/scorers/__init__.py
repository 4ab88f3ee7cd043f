"""Two judges of plans. They are this project's own, and share no code with the library, which import-linter checks."""
