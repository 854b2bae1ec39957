"""Getting an account, signing in with it, and looking after it."""

from fastapi import APIRouter

from trialwatch.console.pages.signin import account, door, welcome

router = APIRouter()
for part in (door, welcome, account):
    router.include_router(part.router)
