"""Members and their access."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
