// Polls the panel for the enhancer's state, and wires up the buttons.

const POLL_INTERVAL_MS = 400;
const SNAPSHOT_TIMEOUT_MS = 60_000;
const NO_PREVIEW = "This enhancer is from a release without a preview. Update it.";

const preview = new Preview();
const controls = new ControlList();

function showState(state, requestedMs) {
  setText(byId("enhancer"), state.enhancer);
  controls.update(state.controls, requestedMs);
  byId("controls").disabled = false;
  showStatus(state.statuses, state.figures);
  preview.explain(state.hasPreview ? (state.statuses.find(({ level }) => level !== "OK")?.message ?? "") : NO_PREVIEW);
}

function showAbsence(message) {
  byId("controls").disabled = true;
  showStatus([{ level: "ERROR", message }], {});
  preview.explain(message);
}

async function pollForever() {
  for (;;) {
    if (!document.hidden) {
      const requestedMs = performance.now();
      await requestJson("page/state").then((state) => showState(state, requestedMs), (error) => showAbsence(error.message));
    }
    await sleep(POLL_INTERVAL_MS);
  }
}

/** Runs `action` at each click of a button, but not twice at once, and shows its error. */
function onClick(id, action) {
  const button = byId(id);
  button.onclick = async () => {
    if (button.ariaBusy === "true") return;
    button.ariaBusy = "true";
    byId("action-error").textContent = "";
    await action().catch((error) => (byId("action-error").textContent = error.message));
    button.ariaBusy = "false";
  };
}

let beforeReset = {}; // The values that the last reset has replaced

onClick("reset", async () => {
  const before = await requestJson("api/parameters");
  const after = await post("api/reset");
  const replaced = Object.entries(before).filter(([name, value]) => value !== after[name]);
  if (!replaced.length) return;
  beforeReset = Object.fromEntries(replaced);
  byId("undo").hidden = false;
});
onClick("undo", async () => {
  await post("api/parameters", beforeReset);
  byId("reset").focus();
  byId("undo").hidden = true;
});
onClick("settings", () => download("api/params.yaml"));
onClick("snapshot", () => download("api/snapshot.zip", SNAPSHOT_TIMEOUT_MS));

pollForever();
