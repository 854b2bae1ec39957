"""A trial's page."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
