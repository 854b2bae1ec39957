"""Connecting REDCap, and its Data Entry Trigger."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Connect"])
