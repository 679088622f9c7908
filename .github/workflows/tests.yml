# The tests on Linux, Windows and both kinds of Mac. `.ci/run` is the full check, on Linux.
name: tests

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
  tests:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          # Python 3.11 gets PuLP 3, and later ones PuLP 4.
          - { os: ubuntu-latest, python: "3.12" }
          - { os: windows-latest, python: "3.11" }
          - { os: macos-latest, python: "3.12" }
          - { os: macos-15-intel, python: "3.11" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Install GLPK
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install --yes glpk-utils
      - name: Install kstage
        run: python -m pip install --only-binary numba,llvmlite --editable ".[test]"
      - name: Run the built-in suite
        run: kstage run
      - name: Run the tests
        run: python -m pytest -n auto
        env:
          # The tests read and write their own files in UTF-8, which Windows does not assume.
          PYTHONUTF8: "1"
