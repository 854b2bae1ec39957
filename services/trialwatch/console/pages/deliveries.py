"""Whether alerts arrived."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
