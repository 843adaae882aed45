# Draw a run's report again, or in another format. With `problem` or `system`, draw the plan alone.
run: null # a run's folder, or a folder of runs such as a multirun's
format: html # html, pdf, png, gif or 3d; or a list of them
out: null # the folder to write to; by default the run's own
