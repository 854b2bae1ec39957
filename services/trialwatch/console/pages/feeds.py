"""Data from other systems."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
