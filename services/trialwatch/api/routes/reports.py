"""Data cuts and reports."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1/trials/{trial}")
