"""Importing files, and the quarantine."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Connect"])
