# fish completion for terrace. The program itself says what may come next.
function __terrace_offered
    set -l words (commandline -opc)
    $words[1] --complete $words[2..] 2>/dev/null
end
complete -c terrace -f -a '(__terrace_offered | string match -v :files)'
complete -c terrace -F -n 'contains :files (__terrace_offered)'
