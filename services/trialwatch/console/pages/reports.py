"""Data cuts and reports."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
