"""Reports from a link's neighbours, one slot old."""

from ee_gym.neighbours.news import News, NewsCode

__all__ = ["News", "NewsCode"]
