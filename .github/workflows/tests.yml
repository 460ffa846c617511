name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.15"]
        include:
          # numba has no wheels for a newer Python on Intel Macs.
          - { os: macos-15-intel, python: "3.13" }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      # Only PythTB 1, which is pure Python, may be built: nothing must need a compiler.
      - run: pip install --only-binary ":all:" --no-binary pythtb ".[test]"
      - name: Install Chromium for the browser tests
        run: |
          playwright install --with-deps chromium
          python - >> "$GITHUB_ENV" <<'END'
          from playwright.sync_api import sync_playwright
          with sync_playwright() as playwright:
              print(f"TWISTVIZ_CHROMIUM={playwright.chromium.executable_path}")
          END
      - run: pytest -n 2
      - run: pytest -m slow tests

  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: pip install ".[lint]"
      - run: ruff check . && ruff format --check . && mypy
      - run: npx --yes oxlint@1 --deny-warnings twistviz/explorer/_static
