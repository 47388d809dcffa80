// A worker starts Python from the files in its first message, and runs the code in its second.

const nextMessage = () => new Promise((resolve) => (onmessage = ({ data }) => resolve(data)));

async function start(files) {
  // A page on disk may not fetch a file, so Pyodide's requests are answered from memory.
  self.fetch = async (address) => {
    const text = atob(files[String(address).split("/").pop()]);
    const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
    const body = new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"));
    return new Response(body, { headers: { "Content-Type": "application/wasm" } });
  };
  const load = async (name) => {
    // Without a sourceURL, each line of a stack trace would hold the whole module.
    const text = `${await (await fetch(name)).text()}\n//# sourceURL=${name}`;
    return import(`data:text/javascript,${encodeURIComponent(text)}`);
  };
  const { loadPyodide } = await load("pyodide.mjs");
  const createPyodideModule = (await load("pyodide.asm.mjs")).default;
  const python = await loadPyodide({ indexURL: "file:///", createPyodideModule });
  for (const name of ["numpy.whl", "eki.zip"]) {
    python.unpackArchive(await (await fetch(name)).arrayBuffer(), "zip");
  }
  return python.pyimport("eki_replication.live.cell");
}

async function work() {
  const cell = await start(await nextMessage());
  postMessage({ ready: true });
  cell.run(await nextMessage(), (message) => postMessage(JSON.parse(message)));
}

work().then(
  () => postMessage({ done: true }),
  (error) => postMessage({ crash: String(error) }),
);
