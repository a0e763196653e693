// The bearer token, kept for as long as the tab.

const key = "qbound-token";
const dialog = /** @type {HTMLDialogElement} */ (document.getElementById("login"));
const input = /** @type {HTMLInputElement} */ (dialog.querySelector("input"));

dialog.addEventListener("submit", () => {
  sessionStorage.setItem(key, input.value.trim());
  input.value = "";
});

/** @returns {Record<string, string>} */
export function authorization() {
  const token = sessionStorage.getItem(key);
  return token ? { Authorization: `Bearer ${token}` } : {};
}

export function askForToken() {
  if (!dialog.open) dialog.showModal();
}
