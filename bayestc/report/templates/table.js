const body = document.querySelector("#status tbody");
const rows = [...body.rows];
const search = document.querySelector("#search");
const flagged = document.querySelector("#flagged");

function filter() {
  const words = search.value.toLowerCase().split(/\s+/);
  for (const row of rows) {
    const text = row.textContent.toLowerCase();
    row.hidden = (flagged?.checked && row.className === "none") || !words.every((w) => text.includes(w));
  }
  const shown = rows.filter((row) => !row.hidden).length;
  document.querySelector("#shown").textContent = `${shown} of ${rows.length} shown`;
}

function sort(header) {
  const sign = header.ariaSort === "ascending" ? -1 : 1;
  const collator = new Intl.Collator(undefined, { numeric: true });
  for (const other of header.parentNode.cells) other.ariaSort = null;
  header.ariaSort = sign > 0 ? "ascending" : "descending";
  const number = (cell) => parseFloat(cell.dataset.key ?? cell.textContent);
  const compare = (a, b) => number(a) - number(b) || collator.compare(a.textContent, b.textContent);
  const column = header.cellIndex;
  body.append(...[...rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column])));
}

search.addEventListener("input", filter);
flagged?.addEventListener("change", filter);
for (const header of document.querySelectorAll("#status th")) {
  header.addEventListener("click", () => sort(header));
}
filter();
