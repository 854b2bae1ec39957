"""The inbox."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
