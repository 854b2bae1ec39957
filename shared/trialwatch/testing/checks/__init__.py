"""Each check takes a `Subject`, and raises `CheckFailed` unless its rules conform."""
