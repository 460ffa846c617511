// The browser's half of FilePicker in _sharing/page.py.

function render({ model, el }) {
  const input = Object.assign(document.createElement("input"), { type: "file", accept: ".json", hidden: true });
  const button = Object.assign(document.createElement("button"), {
    className: "jupyter-button widget-button", textContent: model.get("label"),
  });
  button.addEventListener("click", () => input.click());
  input.addEventListener("change", async () => {
    const [file] = input.files;
    if (file) model.send({}, undefined, [await file.slice(0, model.get("most_bytes")).arrayBuffer()]);
    input.value = "";
  });
  el.append(button, input);
}

export default { render };
