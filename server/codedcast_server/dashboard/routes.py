"""`router` is under /api/, behind the token. `pages` are the same on every server, and open."""

from fastapi import APIRouter

router = APIRouter()
pages = APIRouter(include_in_schema=False)
