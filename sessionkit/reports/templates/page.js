// The links are made here so that the file holds each figure only once.
for (const image of document.querySelectorAll("figure img[data-file]")) {
  const link = document.createElement("a");
  Object.assign(link, { href: image.src, download: image.dataset.file, className: "save", textContent: "Save as SVG" });
  image.parentElement.querySelector("figcaption").append(" ", link);
}
addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});
