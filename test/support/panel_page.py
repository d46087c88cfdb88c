"""The panel's page in Chromium, as a user sees and handles it."""

import base64
import time

import cv2
import numpy as np

from support.panel import decoded
from support.waiting import wait_for

_FINGER_REST_S = 0.3
MAX_MEAN_ERROR = 3.0  # Grey levels between two pictures that count as the same, after blurring away JPEG's errors


def difference(first, second):
    return np.abs(cv2.blur(first.astype(np.float32) - second, (8, 8))).mean()


class PanelPage:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url, width=1366, height=768, *, touch=False):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": touch}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": touch})
        self.driver.get(url)

    def find(self, selector):
        return wait_for(lambda: self.driver.find_elements("css selector", selector), selector, interval=0.05)[0]

    def control(self, name, part="input"):
        return self.find(f'fieldset:enabled [data-name="{name}"] {part}')

    def slider(self, name):
        return self.control(name, '[type="range"]')

    def type(self, name, text):
        self.control(name).send_keys("\ue009a\ue000", text, "\ue007")  # Ctrl-A, the text, and Enter

    def says(self, selector, words):
        wait_for(lambda: words in self.find(selector).text, f"{words!r} in {selector}", interval=0.05)

    def wait_until_live(self, is_live=True):
        wait_for(lambda: self.find("#not-live").is_displayed() != is_live, f"live to be {is_live}", interval=0.05)

    def picture(self):
        url = self.driver.execute_script("return document.getElementById('picture').toDataURL()")
        return decoded(base64.b64decode(url.partition(",")[2]))[..., :3]

    def shows(self, expected):
        def matches():
            picture = self.picture()
            return picture.shape == expected.shape and difference(picture, expected) < MAX_MEAN_ERROR

        wait_for(matches, "the expected picture", interval=0.05)
        self.wait_until_live()

    def touch(self, element, *fractions):
        """Put a finger on an element, and drag it through these fractions of its width."""
        script = "arguments[0].scrollIntoView({block: 'nearest'}); return arguments[0].getBoundingClientRect().toJSON()"
        box = self.driver.execute_script(script, element)
        # The finger rests before it is lifted. Otherwise Chromium starts a fling, which swallows the next tap.
        started_s = time.time() - _FINGER_REST_S * (len(fractions) > 1)
        for index, fraction in enumerate(fractions):
            point = {"x": box["x"] + fraction * box["width"], "y": box["y"] + box["height"] / 2}
            event = {"type": "touchMove" if index else "touchStart", "touchPoints": [point], "timestamp": started_s}
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
