"""Webhooks and streams from other systems."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1/trials/{trial}", tags=["Connect"])
