"""The plots that pages and reports share: numbers in, a picture and its description out."""
