"""The audit trail."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
