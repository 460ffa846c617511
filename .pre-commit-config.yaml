# The linters of the `lint` extra, so that a commit is held to the same versions as CI.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: ruff check --fix
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^twistviz/.*\.py$
        pass_filenames: false
      - id: oxlint
        name: oxlint
        entry: npx --yes oxlint@1 --deny-warnings
        language: system
        types: [javascript]
