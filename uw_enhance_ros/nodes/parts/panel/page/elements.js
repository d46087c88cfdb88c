// Helpers for the DOM. Text is only ever set as text, because much of it comes from other nodes of the ROS graph.

const byId = (id) => document.getElementById(id);

function create(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Leaves text alone that has not changed, so that it can be selected and a screen reader does not repeat it. */
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}
