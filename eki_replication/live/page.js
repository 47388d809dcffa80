// The buttons of the cell. Whatever comes back from the reader's code is shown as text.

const PATIENCE = 120; // seconds. A start that fails inside WebAssembly raises no error.
const part = (name) => document.getElementById(`live-${name}`);

let files; // a promise of the script that holds Python
let spare; // a promise of a worker that has run no code yet
let job; // the run that is under way

function loadFiles() {
  return new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = "../_static/live/python.js";
    script.onload = () => resolve(window.ekiPython);
    script.onerror = () => reject("its file is missing, or the download failed");
    document.head.append(script);
  });
}

async function startWorker() {
  const python = await (files ??= loadFiles());
  // A page on disk may start a worker only from a data: address.
  const address = `data:text/javascript,${encodeURIComponent(python.worker)}`;
  const worker = new Worker(address, { type: "module" });
  return new Promise((resolve, reject) => {
    setTimeout(reject, 1000 * PATIENCE, `it gave no answer for ${PATIENCE} seconds`);
    worker.onerror = (event) => reject(event.message ?? "this browser refused it");
    worker.onmessage = ({ data }) => (data.ready ? resolve(worker) : reject(data.crash));
    worker.postMessage(python.files);
  }).catch((cause) => {
    worker.terminate();
    throw cause;
  });
}

function finish(status) {
  job?.worker?.terminate();
  job = undefined;
  part("status").textContent = status;
  part("progress").hidden = true;
}

function clear() {
  part("printed").textContent = part("error").textContent = "";
  part("result").hidden = true;
}

function show({ printed, picture, score, table, error, crash, done }) {
  if (printed) part("printed").append(printed);
  if (picture) {
    part("picture").src = picture;
    part("score").textContent = score;
    part("table").replaceChildren();
    for (const entries of table) {
      const row = part("table").insertRow();
      for (const entry of entries) row.insertCell().textContent = entry;
    }
    part("result").hidden = false;
  }
  if (error || crash) {
    part("error").textContent = error ?? `Python crashed: ${crash}`;
    finish("Your code ended with an error.");
  }
  if (done) finish(part("result").hidden ? "Finished, but race was never called." : "Finished.");
}

async function run() {
  finish("");
  const mine = (job = { code: part("code").value });
  part("status").textContent = "Python is starting. The first time, it has 16 MB to load.";
  part("progress").hidden = false;
  try {
    const worker = await (spare ??= startWorker());
    if (job !== mine) return;
    // Each run gets a new Python, so no change can outlive it. The next one starts meanwhile.
    spare = startWorker();
    spare.catch(() => {}); // the next run reports it
    mine.worker = worker;
    worker.onmessage = ({ data }) => job === mine && show(data);
    worker.postMessage(mine.code);
    clear();
    part("status").textContent = "Running.";
  } catch (cause) {
    files = spare = undefined;
    if (job !== mine) return;
    finish("Your code has not run. Any result below is an earlier one.");
    part("error").textContent =
      `Python could not start: ${cause}.\nTry again, or try a recent Chrome. ` +
      "If the file is missing, install npm and build the book again with `make book`.";
  }
}

function reset() {
  finish("Press Run to race this preset.");
  part("code").value = part("preset").value;
  clear();
}

part("run").onclick = run;
part("stop").onclick = () => job && finish("Stopped.");
part("reset").onclick = part("preset").onchange = reset;
part("code").onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run();
};
for (const name of ["preset", "run", "stop", "reset"]) part(name).disabled = false;
