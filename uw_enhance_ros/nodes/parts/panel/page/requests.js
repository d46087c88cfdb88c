// Sends requests to the panel, with the token from the page's own address.

const TOKEN = new URLSearchParams(location.search).get("token");
const REQUEST_TIMEOUT_MS = 4500; // The panel itself gives up on the enhancer sooner.
const PANEL_IS_AWAY = "The panel does not answer. Start panel_node, or check the link to its computer.";

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

function panelUrl(path) {
  const url = new URL(path, location.href);
  if (TOKEN !== null) url.searchParams.set("token", TOKEN);
  return url;
}

/** Returns the headers and the whole body of the response, or throws an Error whose message is meant for the user. */
async function request(path, options = {}, timeoutMs = REQUEST_TIMEOUT_MS) {
  let response, body;
  try {
    response = await fetch(panelUrl(path), { ...options, signal: AbortSignal.timeout(timeoutMs) });
    body = await response.blob();
  } catch {
    throw new Error(PANEL_IS_AWAY);
  }
  if (response.ok) return { headers: response.headers, body };
  const isOurs = body.type.startsWith("application/json"); // Otherwise a proxy has answered.
  throw new Error(isOurs ? JSON.parse(await body.text()).error : PANEL_IS_AWAY);
}

async function requestJson(path, options) {
  return JSON.parse(await (await request(path, options)).body.text());
}

function post(path, values = {}) {
  const headers = { "Content-Type": "application/json" };
  return requestJson(path, { method: "POST", headers, body: JSON.stringify(values) });
}

/** Saves the response as a file, under the name that the panel gives it. */
async function download(path, timeoutMs) {
  const { headers, body } = await request(path, {}, timeoutMs);
  const name = headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
  const link = create("a", { href: URL.createObjectURL(body), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
