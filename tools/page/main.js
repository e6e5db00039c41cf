setInterval(async () => { document.getElementById("status").textContent = await (await fetch("status.json")).text(); }, 250);
