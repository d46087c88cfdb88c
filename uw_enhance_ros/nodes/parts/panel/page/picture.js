// Shows the live picture with its divider, and greys it out as soon as it is not live. viewers.py has the protocol.

const LIVE_MS = 1500; // A picture counts as live for this long. The panel answers each request in a third of that.
const SILENCE_TIMEOUT_MS = 4000;
const RECONNECT_DELAY_MS = 500;
const DIVIDER_KEYS = { ArrowLeft: -2, ArrowDown: -2, ArrowRight: 2, ArrowUp: 2, PageDown: -10, PageUp: 10, Home: -100, End: 100 };

/** Draws the raw half of a side-by-side picture to the left of the divider, and the enhanced half to its right. */
class SplitView {
  #canvas = byId("picture");
  #context = this.#canvas.getContext("2d", { alpha: false });
  #bitmap = null;
  #percent = 50;

  constructor() {
    const view = byId("view");
    const follow = (event) => {
      const box = view.getBoundingClientRect();
      this.#moveDivider((100 * (event.clientX - box.left)) / box.width);
    };
    view.addEventListener("pointerdown", (event) => {
      view.setPointerCapture(event.pointerId);
      follow(event);
    });
    view.addEventListener("pointermove", (event) => {
      if (view.hasPointerCapture(event.pointerId)) follow(event);
    });
    byId("divider").addEventListener("keydown", (event) => {
      if (!(event.key in DIVIDER_KEYS)) return;
      event.preventDefault();
      this.#moveDivider(this.#percent + DIVIDER_KEYS[event.key]);
    });
    this.#moveDivider(this.#percent);
  }

  show(bitmap) {
    this.#bitmap?.close();
    this.#bitmap = bitmap;
    const width = bitmap.width / 2;
    if (this.#canvas.width !== width || this.#canvas.height !== bitmap.height) {
      Object.assign(this.#canvas, { width, height: bitmap.height });
      byId("stage").style.setProperty("--aspect", width / bitmap.height);
    }
    this.#draw();
  }

  #moveDivider(percent) {
    this.#percent = Math.min(100, Math.max(0, percent));
    byId("divider").style.left = `${this.#percent}%`;
    byId("divider").setAttribute("aria-valuenow", Math.round(this.#percent));
    byId("raw-tag").hidden = this.#percent < 10;
    byId("enhanced-tag").hidden = this.#percent > 90;
    if (this.#bitmap) this.#draw();
  }

  #draw() {
    const { width, height } = this.#canvas;
    const left = Math.round((width * this.#percent) / 100);
    const right = width - left;
    if (left) this.#context.drawImage(this.#bitmap, 0, 0, left, height, 0, 0, left, height);
    if (right) this.#context.drawImage(this.#bitmap, width + left, 0, right, height, left, 0, right, height);
  }
}

/** Fetches pictures for a SplitView while the page is visible, and connects again whenever the link breaks. */
class Preview {
  #view = new SplitView();
  #socket = null;
  #requestedMs = 0;
  #silenceTimer = 0;
  #liveTimer = 0;
  #refusal = ""; // The panel's reason for closing the WebSocket
  #fault = "";

  constructor() {
    document.addEventListener("visibilitychange", () => this.#reconnect());
    this.#reconnect();
  }

  /** Takes the known reason why no pictures come, or an empty string. It is shown while the picture is not live. */
  explain(fault) {
    this.#fault = fault;
    setText(byId("not-live-reason"), this.#refusal || fault || "Waiting for a frame. Over a slow link, lower the preview width.");
  }

  #reconnect() {
    this.#disconnect();
    if (document.hidden) return;
    const url = panelUrl("page/preview");
    url.protocol = url.protocol.replace("http", "ws");
    const socket = (this.#socket = new WebSocket(url));
    socket.onopen = () => this.#requestPicture();
    socket.onmessage = (event) => this.#onAnswer(socket, event.data);
    socket.onclose = (event) => {
      this.#refusal = event.reason;
      this.explain(this.#fault);
      this.#disconnect();
      this.#reconnectAfter(RECONNECT_DELAY_MS);
    };
    this.#reconnectAfter(SILENCE_TIMEOUT_MS);
  }

  #reconnectAfter(milliseconds) {
    clearTimeout(this.#silenceTimer);
    this.#silenceTimer = setTimeout(() => this.#reconnect(), milliseconds);
  }

  #disconnect() {
    if (this.#socket) Object.assign(this.#socket, { onopen: null, onmessage: null, onclose: null }).close();
    this.#socket = null;
    clearTimeout(this.#silenceTimer);
    byId("view").dataset.live = false;
  }

  #requestPicture() {
    this.#requestedMs = Date.now(); // Unlike performance.now(), this runs on while a laptop sleeps.
    this.#socket.send("");
    this.#reconnectAfter(SILENCE_TIMEOUT_MS);
  }

  async #onAnswer(socket, jpeg) {
    this.#refusal = "";
    const bitmap = jpeg.size ? await createImageBitmap(jpeg).catch(() => null) : null;
    const isCurrent = socket === this.#socket;
    const wasDelayed = Date.now() - this.#requestedMs > LIVE_MS;
    if (bitmap && isCurrent && !wasDelayed) {
      this.#view.show(bitmap);
      byId("view").dataset.live = true;
      clearTimeout(this.#liveTimer);
      this.#liveTimer = setTimeout(() => (byId("view").dataset.live = false), LIVE_MS);
    } else {
      bitmap?.close();
    }
    if (isCurrent) this.#requestPicture();
  }
}
