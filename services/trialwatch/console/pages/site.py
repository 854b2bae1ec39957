"""A site's work: allocations, and typing events in."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
