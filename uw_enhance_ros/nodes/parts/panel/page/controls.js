// Builds the controls that controls.py describes, keeps them up to date, and sends what the user enters.

/** One parameter: its label, its inputs, and the reason why its last value was refused. */
class Control {
  #description;
  #inputs;
  #error = create("p", { className: "error", role: "alert" });
  #shownValue; // The enhancer's value, as of the last update
  #unsent = null; // The newest entry, while the one before is still being sent
  #isSending = false;
  #isEditing = false; // Whether the user holds the slider, or is typing
  #settledMs = 0; // When the last entry was answered. A state that was requested before then may be outdated.

  constructor(description) {
    this.#description = description;
    this.#inputs = this.#createInputs();
    for (const input of this.#inputs) input.disabled = description.readOnly;
    this.#inputs[0].id = `parameter-${description.name}`;
    this.element = create(
      "div",
      { className: "control", title: `${description.name}: ${description.description}` },
      create("label", { htmlFor: this.#inputs[0].id }, description.label),
      ...this.#inputs,
      create("p", { className: "description" }, description.description),
      this.#error,
    );
    this.element.dataset.name = description.name;
  }

  /** Shows the enhancer's value, from a state that was requested at `requestedMs`. */
  update(value, requestedMs) {
    if (this.element.closest("fieldset:disabled")) this.#isEditing = false; // The end of the edit raised no event.
    if (this.#isEditing || this.#isSending || requestedMs < this.#settledMs) return;
    if (value !== this.#shownValue) this.#error.textContent = "";
    this.#shownValue = value;
    this.#show(value);
  }

  #createInputs() {
    const { kind, choices } = this.#description;
    if (kind === "switch") {
      const box = create("input", { type: "checkbox", role: "switch", onchange: () => this.#send(box.checked) });
      return [box];
    }
    if (kind === "choice") {
      const options = choices.map((choice) => new Option(choice));
      const select = create("select", { onchange: () => this.#send(select.value) }, ...options);
      return [select];
    }
    return kind === "number" ? [this.#createField("number"), this.#createSlider()] : [this.#createField("text")];
  }

  /** The field has no limits of its own, so that a value outside them gets the panel's reason. */
  #createField(type) {
    const field = create("input", { type, step: this.#description.step ?? "" });
    field.oninput = () => (this.#isEditing = true);
    field.onblur = () => (this.#isEditing = false);
    field.onkeydown = ({ key }) => {
      if (key === "Enter" || key === "Escape") this.#isEditing = false; // Also if the text has not changed
    };
    field.onchange = () => {
      this.#isEditing = false;
      this.#send(type === "number" && field.value ? field.valueAsNumber : field.value);
    };
    return field;
  }

  #createSlider() {
    const { label, min, max, step } = this.#description;
    // A slider steps from its minimum. Starting on a multiple of the step gives round values.
    const ends = { min: +(Math.floor(min / step) * step).toPrecision(9), max: +(Math.ceil(max / step) * step).toPrecision(9) };
    const slider = create("input", { type: "range", ...ends, step, ariaLabel: label });
    slider.onpointerdown = () => (this.#isEditing = true);
    slider.onpointerup = slider.onpointercancel = slider.onblur = () => (this.#isEditing = false);
    slider.oninput = () => this.#send(Math.min(max, Math.max(min, slider.valueAsNumber)));
    return slider;
  }

  #show(value) {
    for (const input of this.#inputs) {
      if (input.type === "checkbox") input.checked = value;
      else if (input.value !== String(value)) input.value = value;
    }
  }

  /** Sends one value at a time. Of those that are entered meanwhile, only the last follows. */
  async #send(value) {
    this.#unsent = value;
    this.#show(value);
    if (this.#isSending) return;
    this.#isSending = true;
    const { name } = this.#description;
    while (this.#unsent !== null) {
      const values = { [name]: this.#unsent };
      this.#unsent = null;
      try {
        this.#shownValue = (await post("api/parameters", values))[name];
        this.#error.textContent = "";
      } catch (error) {
        this.#error.textContent = error.message;
      }
    }
    this.#isSending = false;
    this.#settledMs = performance.now();
    this.update(this.#shownValue, this.#settledMs);
  }
}

/** All controls. One that stays is left in place, so that it keeps the keyboard's focus when the method changes. */
class ControlList {
  #controls = new Map(); // By the JSON of their descriptions

  update(described, requestedMs) {
    const previous = this.#controls;
    this.#controls = new Map();
    const groups = { main: [], method: [], common: [] };
    for (const { value, ...description } of described) {
      const key = JSON.stringify(description);
      const control = previous.get(key) ?? new Control(description);
      control.update(value, requestedMs);
      this.#controls.set(key, control);
      groups[description.group].push(control.element);
      if (description.name === "method") setText(byId("method-name"), value);
    }
    for (const [key, control] of previous) {
      if (!this.#controls.has(key)) control.element.remove();
    }
    for (const [group, elements] of Object.entries(groups)) {
      const parent = byId(`${group}-controls`);
      elements.forEach((element, index) => {
        if (parent.children[index] !== element) parent.insertBefore(element, parent.children[index] ?? null);
      });
      if (group !== "main") byId(`${group}-details`).hidden = !elements.length;
    }
  }
}
