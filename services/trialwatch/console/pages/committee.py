"""Recommendations and decisions."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
