name: tests

on: [push, pull_request]

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        resolution: [highest]
        include:
          - os: ubuntu-latest
            resolution: lowest-direct
    runs-on: ${{ matrix.os }}
    env:
      UV_RESOLUTION: ${{ matrix.resolution }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install uv
      - run: uv run offtake run ptarmigan --out results/ptarmigan
      - run: uv run pytest -n 2
