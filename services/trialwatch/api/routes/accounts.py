"""Inviting people to the console."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1")
