"""The protocol and its amendments."""

from fastapi import APIRouter

router = APIRouter(prefix="/trials/{trial}")
