# Save as .github/workflows/robot.yml, in a project whose requirements.txt names armctl and pytest.
on: [push, pull_request]
jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install -r requirements.txt
      - run: pytest --basetemp=recordings
      - uses: actions/upload-artifact@v4
        if: failure()
        with:
          name: recordings
          path: recordings
