"""Recommendations, and the sponsor's answers."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1/trials/{trial}")
