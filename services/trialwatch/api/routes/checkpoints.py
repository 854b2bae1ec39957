"""Signed checkpoints, and the service's checks of its own log."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1/trials/{trial}")
