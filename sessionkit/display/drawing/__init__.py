"""How each view looks. These modules import pygame, so only the window's process imports them."""
