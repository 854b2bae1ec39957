"""Loose ends in the data."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
