// What every page does.

async function copy(button) {
  const code = button.parentElement.querySelector("code");
  getSelection().selectAllChildren(code);
  try {
    await navigator.clipboard.writeText(code.textContent);
  } catch {
    // Plain HTTP has no clipboard API.
    if (!document.execCommand("copy")) return;
  }
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", () => copy(button));
}

// The fragment holds the visitor's choices, which the link itself would replace.
document.querySelector(".skip").addEventListener("click", (event) => {
  event.preventDefault();
  document.getElementById("content").focus();
});

for (const thumbnail of document.querySelectorAll(".thumbnail img")) {
  thumbnail.addEventListener("error", () => thumbnail.remove());
  if (thumbnail.complete && thumbnail.currentSrc && !thumbnail.naturalWidth) thumbnail.remove();
}
