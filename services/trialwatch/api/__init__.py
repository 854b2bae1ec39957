"""The JSON routes. They translate HTTP; every permission and result comes from `operations`."""
