"""Taking a copy of the log."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
