// What the style sheet cannot do.

// The figures are light. So is the book, even if another site with this theme asked for dark.
const root = document.documentElement;
const stayLight = () => root.dataset.theme === "light" || (root.dataset.theme = "light");
new MutationObserver(stayLight).observe(root, { attributeFilter: ["data-theme"] });
stayLight();

// From disk, a browser shows a notebook as text and does not download it. Nor may a page read it.
// So each notebook also comes as a script, which hands its text to this function.
const create = (tag, properties) => Object.assign(document.createElement(tag), properties);
function save(name, text) {
  create("a", { download: name, href: URL.createObjectURL(new Blob([text])) }).click();
}
document.addEventListener("click", (event) => {
  const link = event.target.closest(".offer a.download");
  if (link?.protocol !== "file:") return;
  event.preventDefault();
  document.head.append(create("script", { src: link.href.replace(/[^/]+\/([^/]+)$/, "$1.js") }));
});

// On a phone the list of contents covers the text, so close it once a heading is chosen.
document.addEventListener("click", (event) => {
  event.target.closest("dialog a")?.closest("dialog").close();
});

// On a phone each row of a wide table becomes a block, in which every cell names its column.
document.addEventListener("DOMContentLoaded", () => {
  const LETTERS_IN_A_LINE = 50;
  for (const table of document.querySelectorAll("article table.table:has(th:nth-child(3))")) {
    const [head, ...rows] = table.rows;
    if ([head, ...rows].every((row) => row.textContent.length <= LETTERS_IN_A_LINE)) continue;
    table.classList.add("wide");
    for (const cell of rows.flatMap((row) => [...row.cells])) {
      const column = create("div", { className: "column" });
      column.append(...head.cells[cell.cellIndex].cloneNode(true).childNodes);
      cell.prepend(column);
    }
  }
});
