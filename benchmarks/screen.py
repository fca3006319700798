"""Processor time to draw a frame of the race, the busiest view, beside a plain copy of as many pixels.

    python -m benchmarks.screen

Sixty frames a second leave 16.7 ms for each. Handing the frame to the monitor is not included.
"""

import time

import pygame

from sessionkit.display.canvas import Canvas
from sessionkit.paradigms.table import PARADIGMS
from tests.paradigms.playing import scenario_of

RATE_HZ, FRAMES = 512, 400


def main():
    race, views = scenario_of(PARADIGMS.load_protocol("race"), RATE_HZ, seed=1), []
    for frame in range(FRAMES):
        race.advance(frame * RATE_HZ // 4, None)
        views.append(race.scene().view)
    for size in ((1280, 720), (1920, 1080), (3840, 2160)):
        surface, other = pygame.Surface(size), pygame.Surface(size)
        began = time.process_time()
        for view in views:
            Canvas(surface).show(view)
        drawn = time.process_time()
        for _ in views:
            surface.blit(other, (0, 0))
        frame_s, copy_s = (drawn - began) / FRAMES, (time.process_time() - drawn) / FRAMES
        print(f"{size[0]} x {size[1]}: {1000 * frame_s:.1f} ms a frame, {frame_s / copy_s:.1f} times a copy")


if __name__ == "__main__":
    main()
